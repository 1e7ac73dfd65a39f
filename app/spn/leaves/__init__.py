"""The families of leaves, a file for each. The rest of the package reaches them through `dispatch`."""
