-- A stored record is one line and then its value. Times are absolute, or "-" for none.
--
--   <version> <tag> <expires> <due> <length of the value> <checksum of the line so far>\n<value>

local VERSION, DAMAGED = 1, {problem = {'damaged'}}

local function checksum(line)
  return string.sub(redis.sha1hex(line), 1, 8)
end

-- The record in `stored`, or nil if there is none. One that cannot be read has only a `problem`.
local function parse(stored)
  if not stored then return nil end
  if type(stored) ~= 'string' then return DAMAGED end
  local version = tonumber(string.match(stored, '^(%d%d?%d?) ') or '')
  if version and version ~= VERSION and version < 256 then
    return {problem = {'version', version}}
  end
  local line, tag, expires, due, length, sum, start =
    string.match(stored, '^(1 (%x+) ([%d-]+) ([%d-]+) (%d+)) (%x+)\n()')
  if not line or checksum(line) ~= sum or #stored - start + 1 ~= tonumber(length) then
    return DAMAGED
  end
  expires = tonumber(expires)
  if expires and expires <= now then return nil end
  return {tag = tag, due = tonumber(due), length = tonumber(length), stored = stored, start = start}
end

local function describe(record)
  if not record then return {'absent'} end
  if record.problem then return record.problem end
  local due_in = record.due and math.max(record.due - now, 0) or -1
  return {'record', record.tag, due_in, string.sub(record.stored, record.start)}
end

-- The draft in the four arguments from `first`, or nil for a removal.
local function draft_at(first)
  local tag, expires_in, due_in, value = unpack(ARGV, first, first + 3)
  if not tag then return nil end
  local expires = expires_in ~= '-' and digits(now + expires_in) or nil
  local due = due_in ~= '-' and digits(now + due_in) or nil
  local line = table.concat({VERSION, tag, expires or '-', due or '-', #value}, ' ')
  local stored = line .. ' ' .. checksum(line) .. '\n' .. value
  return {stored = stored, length = #value, expires = expires, due = due}
end

-- The answer to a write that must not happen. Only an outright removal gets past an unreadable record.
local function objection(expect, present, draft)
  if present and present.problem and (draft or expect ~= 'any') then return present.problem end
  if expect ~= 'any' and expect ~= (present and present.tag or 'absent') then
    return describe(present)
  end
end

local function always_fits(draft, present, small)
  return present and draft.length <= math.max(present.length, tonumber(small))
end

-- Runs a command unless Redis is out of memory. Redis refuses only the first write of a script, so
-- this comes first if it may be refused, and a deletion comes first if it may not.
local function if_memory_allows(...)
  local result = redis.pcall(...)
  if type(result) ~= 'table' or not result.err then return true end
  if string.find(result.err, 'OOM command not allowed', 1, true) then return false end
  error(result)
end

