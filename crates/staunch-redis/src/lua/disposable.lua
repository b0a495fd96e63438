-- A disposable record is a string under a key of its own.
-- ARGV: nothing, to read it; or the expectation, the small size and the draft, which has an expiry.

local key, expect, small = KEYS[1], ARGV[1], ARGV[2]
local stored = redis.pcall('GET', key)
if type(stored) == 'table' and not string.find(stored.err, 'WRONGTYPE', 1, true) then return stored end
local present = parse(stored)
if not expect then return describe(present) end

local draft = draft_at(3)
local refusal = objection(expect, present, draft)
if refusal then return refusal end

if not draft or always_fits(draft, present, small) then redis.call('DEL', key) end
if not draft then return {'done'} end
local lifetime = digits(math.ceil((draft.expires - now) / 1000) + 1)
return {if_memory_allows('SET', key, draft.stored, 'PX', lifetime) and 'done' or 'full'}
