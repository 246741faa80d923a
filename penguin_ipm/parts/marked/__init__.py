"""What the models of marked animals share: their config, pools of animals, and how their rates are shown."""
