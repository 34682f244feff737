"""Conti's covariance-weighted fit of any model to several dice."""
