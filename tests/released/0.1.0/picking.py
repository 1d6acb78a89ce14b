def anyone(slot):
    return int(slot.random() * slot.ues)
