-- What each account stores, on the disk and in Redis. Everything counts under a path in the data
-- folder, for as long as it is listed or an unfinished job or study holds it.

-- Redis's own bytes for a record and its places in the indexes.
local OVERHEAD = 600

local function total_length(texts)
  local sum = 0
  for _, text in ipairs(texts) do sum = sum + #text end
  return sum
end

local function weigh(record) return OVERHEAD + total_length(call('HGETALL', record)) end

-- Sets the bytes that a path counts for against its owner.
local function charge(owner, path, bytes)
  local change = bytes - tonumber(call('HGET', SIZES, path) or 0)
  if bytes > 0 then call('HSET', SIZES, path, bytes) else call('HDEL', SIZES, path) end
  call('HINCRBY', USAGE, owner, string.format('%d', change))
end

-- `sizes` has the bytes of each path. One that counts for nothing has no record, or no longer.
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

local function let_go(owner, holder)
  for _, path in ipairs(call('SMEMBERS', HOLDS .. holder)) do
    if call('HINCRBY', HOLDERS, path, -1) <= 0 then
      call('HDEL', HOLDERS, path)
      if call('SREM', ORPHANS, path) == 1 then charge(owner, path, 0) end
    end
  end
  call('DEL', HOLDS .. holder)
end

-- For a path whose record is being deleted.
local function discharge(owner, path)
  let_go(owner, path)
  if call('HEXISTS', HOLDERS, path) == 1 then
    call('SADD', ORPHANS, path)
  else
    charge(owner, path, 0)
  end
end
