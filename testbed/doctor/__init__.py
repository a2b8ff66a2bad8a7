"""What is missing from an installation, a lab or its radios, and the mend."""
