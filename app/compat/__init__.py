"""What exists only so that programs written against earlier releases keep working. Nothing else imports from here."""
