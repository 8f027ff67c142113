"""The tables of the terms in `model/terms/`, read and written as their layouts say."""
