"""Formation flying on drag and lift, after Bakyt and Ashurov. Two like craft each work out the same demand, and fly their half."""
