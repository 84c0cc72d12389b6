"""What is asked: A, its limits and its sets. Later code trusts what has been checked here."""
