sheet: null
dates: auto    # or dmy, mdy, ymd; for numbers excel, stata, unix, matlab
decimal: auto  # or point, comma
seed: 1        # of the model confidence set
out: null
