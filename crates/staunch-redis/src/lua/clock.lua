-- The server's time in microseconds, which Lua's doubles hold exactly.
local time = redis.call('TIME')
local now = time[1] * 1e6 + time[2]

-- Lua's own conversion rounds to 14 digits.
local function digits(number)
  return string.format('%.0f', number)
end

