"""The importer of people's own tables. It guesses, offers and refuses; nothing else needs it."""
