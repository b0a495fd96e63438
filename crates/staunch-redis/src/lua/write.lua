-- ARGV: the key, the table's limit, the expectation, the small size and the draft.

local key, limit, expect, small = ARGV[1], tonumber(ARGV[2]), ARGV[3], ARGV[4]
local stored = redis.call('HGET', records, key)
local present, draft = parse(stored), draft_at(5)
local refusal = objection(expect, present, draft)
if refusal then return refusal end

if draft then
  local growth = weight(key, #draft.stored) - weight(key, stored and #stored or 0)
  local size = tonumber(redis.call('HGET', records, SIZE) or 0)
  local fits = always_fits(draft, present, small)
  if fits then redis.call('HDEL', records, key) end
  if not ((fits or size + growth <= limit) and if_memory_allows('HSET', records, key, draft.stored)) then
    if sweep(BATCH) == 0 then return {'full'} end
    settle()
    return {'again'}
  end
  resize(growth)
  redis.call('ZADD', by_order, 0, key)
  redis.call('ZADD', by_expiry, draft.expires or '+inf', key)
  if draft.due then redis.call('ZADD', by_due, draft.due, key) else redis.call('ZREM', by_due, key) end
else
  remove({key})
end

-- More than a write adds, so that expired records never pile up.
sweep(8)
settle()
return {'done'}
