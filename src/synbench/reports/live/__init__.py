"""The live page. It reads run folders, takes no lock, and runs no code that they name."""
