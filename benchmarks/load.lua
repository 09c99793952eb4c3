-- For wrk. Posts the JSON in the file that is its argument, with a new random number for each "?" in every request.
local template, varies

function init(arguments)
  template = arguments[1] and io.open(arguments[1]):read("*a")
  varies = template and template:find('"?"', 1, true)
end

function request()
  if not template then return wrk.format("GET") end
  local body = template
  if varies then body = template:gsub('"%?"', function() return string.format("%.6f", 2 * math.random() - 1) end) end
  return wrk.format("POST", nil, { ["Content-Type"] = "application/json" }, body)
end

function done(summary, latency)
  local errors = summary.errors
  print(string.format('{"requests": %d, "seconds": %f, "median": %f, "p99": %f, "errors": %d}',
    summary.requests, summary.duration / 1e6, latency:percentile(50) / 1e3, latency:percentile(99) / 1e3,
    errors.status + errors.connect + errors.read + errors.write + errors.timeout))
end
