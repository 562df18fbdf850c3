"""What is written for the user: files, tables, figures and lists in messages."""
