"""The penalised fit of an image to data, which the reconstructions and the unfolding share."""
