"""What the commands share: arguments in, and tables, JSON and files out."""
