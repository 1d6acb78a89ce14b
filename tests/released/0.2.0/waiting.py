def urgency(age, patience):
    return max(age - patience, 0)
