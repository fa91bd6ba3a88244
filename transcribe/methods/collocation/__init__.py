"""Direct transcription: one description of the NLP, for every back end."""
