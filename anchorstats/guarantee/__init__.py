"""What a risk under shifts covers, and the checks of its assumption of equal noise."""
