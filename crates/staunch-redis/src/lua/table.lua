-- A durable table is a hash of records, and three sorted sets of their keys. With a key for each
-- record, a listing could not declare the keys that it reads.

local records, by_order, by_due, by_expiry = KEYS[1], KEYS[2], KEYS[3], KEYS[4]

-- The field that holds the table's size. No text starts with this byte.
local SIZE = '\255size'
-- What a record costs beside its key and its stored bytes.
local OVERHEAD = 192
-- The most records that one call sweeps, so that it never holds Redis for long.
local BATCH = 200

local function weight(key, stored_length)
  return stored_length > 0 and OVERHEAD + #key + stored_length or 0
end

local function resize(change)
  if change ~= 0 then redis.call('HINCRBY', records, SIZE, digits(change)) end
end

local function count()
  return redis.call('HLEN', records) - redis.call('HEXISTS', records, SIZE)
end

local function remove(keys)
  local freed = 0
  for _, key in ipairs(keys) do
    freed = freed + weight(key, redis.call('HSTRLEN', records, key))
  end
  redis.call('HDEL', records, unpack(keys))
  for index = 2, 4 do redis.call('ZREM', KEYS[index], unpack(keys)) end
  resize(-freed)
end

-- Removes up to `limit` expired records, and says how many.
local function sweep(limit)
  local keys = redis.call('ZRANGEBYSCORE', by_expiry, '-inf', digits(now), 'LIMIT', 0, limit)
  if #keys > 0 then remove(keys) end
  return #keys
end

-- Ends every change: the four keys expire with the last record, or stay if some record does.
local function settle()
  local held = count()
  if held == 0 then return redis.call('UNLINK', unpack(KEYS)) end
  local last = redis.call('ZRANGE', by_expiry, -1, -1, 'WITHSCORES')[2]
  if last == 'inf' or redis.call('ZCARD', by_expiry) < held then
    for _, key in ipairs(KEYS) do redis.call('PERSIST', key) end
  else
    local at = digits(math.ceil(math.max(last + 0, now) / 1000) + 1000)
    for _, key in ipairs(KEYS) do redis.call('PEXPIREAT', key, at) end
  end
end

