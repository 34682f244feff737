"""What users do with a family: fit it, save it, predict from it and check it."""
