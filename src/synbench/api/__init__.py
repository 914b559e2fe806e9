"""What users' scripts hold: an open bench, and stored runs with their steps."""
