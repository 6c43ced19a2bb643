"""From the nodes' records to the files of a results folder."""
