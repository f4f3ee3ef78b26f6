"""Every setting, defined once. Flags, settings files, the bench's form and keywords follow."""
