"""One module a topic. Its `chapter(results)` gives None if the folder has nothing on that topic."""
