"""The steady equations as paths give them, and the algebra that corrects a field toward their balance."""
