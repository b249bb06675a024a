"""From counts to a value and its error bar: choose bases, share the shots, tally, mitigate."""
