-- ARGV: "get" and a key; "count"; "list", a limit and a ZRANGEBYLEX bound; or "scheduled" and a limit.

local operation = ARGV[1]
if operation == 'get' then return describe(parse(redis.call('HGET', records, ARGV[2]))) end

local swept = sweep(BATCH)
if swept > 0 then settle() end
if swept == BATCH then return {'again'} end
if operation == 'count' then
  local held = count()
  return {'count', held, math.min(held, redis.call('ZCARD', by_due))}
end

local limit, rows, missing = tonumber(ARGV[2]), {}, {}

local function add(keys, with_unreadable)
  for _, key in ipairs(keys) do
    if #rows == limit or #missing == BATCH then return end
    local record = parse(redis.call('HGET', records, key))
    if not record then
      missing[#missing + 1] = key
    elseif with_unreadable or not record.problem then
      rows[#rows + 1] = {key, describe(record)}
    end
  end
end

if operation == 'list' then
  add(redis.call('ZRANGEBYLEX', by_order, ARGV[3], '+', 'LIMIT', 0, ARGV[2]), true)
else
  -- Nobody can take an unreadable record off the schedule, so up to 1,000 are passed over.
  local from = 0
  while #rows < limit and #missing < BATCH and from - #rows < 1000 do
    local wanted = math.min(limit - #rows, BATCH)
    local keys = redis.call('ZRANGE', by_due, from, from + wanted - 1)
    add(keys, false)
    if #keys < wanted then break end
    from = from + wanted
  end
end

-- An index has outlived its records: they were evicted, or removed by hand.
if #missing > 0 then
  remove(missing)
  settle()
  return {'again'}
end
return {'rows', rows}
