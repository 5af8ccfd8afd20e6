"""The panel's tabs, in the order that users take them, and their parts."""
