"""The VISA link and the drivers."""
