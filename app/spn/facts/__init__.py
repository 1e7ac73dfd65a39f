"""What the training rows say by themselves, kept beside the network: the rules they obey, and their histograms."""
