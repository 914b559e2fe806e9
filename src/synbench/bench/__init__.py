"""From a bench file to guarded pins, powered and made safe in order."""
