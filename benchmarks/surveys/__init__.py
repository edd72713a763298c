"""The accuracy of survey tables, of populations, and of the scores of new points."""
