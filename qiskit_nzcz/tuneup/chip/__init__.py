"""The bring-up of a whole chip: many studies, side by side in the same programs."""
