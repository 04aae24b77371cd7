"""From files to workers, workplaces, zones and the model, with what was assumed."""
