"""What counts as each event. One definition labels a cohort and says `present` at the bedside."""
