-- What each account stores, on the disk and in Redis. Every byte is counted under a path in the
-- data folder. A job or study *holds* the paths that it has hard links to. A path
-- counts for as long as it has a record or a holder, and is an *orphan* while it has only holders.

-- A rough allowance for Redis's own bytes for a record and its places in the indexes.
local OVERHEAD = 600

local function total_length(texts)
  local sum = 0
  for _, text in ipairs(texts) do sum = sum + #text end
  return sum
end

-- The bytes that a record takes in Redis.
local function weigh(record) return OVERHEAD + total_length(call('HGETALL', record)) end

-- Sets the bytes that a path counts for against its owner.
local function charge(owner, path, bytes)
  local change = bytes - tonumber(call('HGET', SIZES, path) or 0)
  if bytes > 0 then call('HSET', SIZES, path, bytes) else call('HDEL', SIZES, path) end
  call('HINCRBY', USAGE, owner, string.format('%d', change))
end

-- Notes that a job or study holds some paths, whose bytes are in `sizes`. A path that is not
-- counted yet never had a record or has just lost it, so it is counted now, as an orphan.
local function hold(owner, holder, sizes)
  for path, bytes in pairs(sizes or {}) do
    call('SADD', HOLDS .. holder, path)
    call('HINCRBY', HOLDERS, path, 1)
    if call('HEXISTS', SIZES, path) == 0 then
      call('SADD', ORPHANS, path)
      charge(owner, path, bytes)
    end
  end
end

local function release_hold(owner, holder, path)
  call('SREM', HOLDS .. holder, path)
  if call('HINCRBY', HOLDERS, path, -1) <= 0 then
    call('HDEL', HOLDERS, path)
    if call('SREM', ORPHANS, path) == 1 then charge(owner, path, 0) end
  end
end

-- Ends a holder's holds, but for any in the set `still_held`. An orphan that loses its last holder
-- no longer counts.
local function let_go(owner, holder, still_held)
  for _, path in ipairs(call('SMEMBERS', HOLDS .. holder)) do
    if not (still_held and still_held[path]) then release_hold(owner, holder, path) end
  end
end

-- Stops counting a path whose record is being deleted, or makes it an orphan if it is still held.
local function discharge(owner, path)
  let_go(owner, path)
  if call('HEXISTS', HOLDERS, path) == 1 then
    call('SADD', ORPHANS, path)
  else
    charge(owner, path, 0)
  end
end
