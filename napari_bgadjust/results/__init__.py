"""What a finished analysis is: its settings, its findings, and a class for each kind."""
