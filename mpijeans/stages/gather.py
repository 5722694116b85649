from mpijeans.stages.train import gather_flow as gather_flow
