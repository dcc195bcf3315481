# model_node on the simulated pendulum: ros2 launch kf_estimation pendulum.launch.py filter:=ukf
# Copy it for a model of your own. docs/own-model.md lists every parameter.
/**/model_node:
  ros__parameters:
    # module:attribute of a kf_estimation.filters.Model.
    model: kf_estimation.models.pendulum:model
    # kf, ekf, ukf or particle.
    filter: ekf
    # Angle in rad and rate in rad/s. The filter is not told where the swing began.
    initial_mean: [0.0, 0.0]
    # The variances, or the whole matrix row by row.
    initial_covariance: [0.5, 5.0]
    # Predictions, and messages on `estimate`, each second.
    prediction_frequency: 1000.0

    # z is these fields of each message, in order.
    measurement_topic: measurement
    measurement_type: std_msgs/msg/Float64
    measurement_fields: [data]

/**/pendulum_sim_node:
  ros__parameters:
    # In rad. It is released from rest.
    initial_angle: 1.0
    seed: 0
