"""Hidden values under full covariances, in blocks of rows that have the same features hidden.

This gives what `latent` does for Gaussian rows, and faster.
With precision P and hidden features H, a row as it stands has the *slope* g = (P (x - mean))_H.
Its hidden values have the covariance C = (P_HH)⁻¹, and their mean is a *shift* of -C g away.
If they are known to lie in intervals, `narrowing` goes on from there.

`components` and `moments` here are the Gaussian family's sections alone.
"""
