"""What both kinds of step do with the whole plant: its routine, its tags and its compiled laws."""
