"""What is asked: the system, its limits and its sets. Input is checked here and nowhere later."""
