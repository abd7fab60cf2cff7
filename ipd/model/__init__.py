"""What an experiment is: its rules, population and plan. Nothing here knows a database."""
