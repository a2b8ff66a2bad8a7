"""Set-up files for a lab's radios and hosts. It writes text, and connects to nothing."""
