figures: true
run_code: false  # import the user's own parts that an unfinished study names
out: null        # one run is reported in its own folder
