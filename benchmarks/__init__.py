"""Speed, memory and accuracy. Extras are imported where they are used, because asv imports every module here."""
