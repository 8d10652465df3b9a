-- Every change to a job's record, each one atomic. ARGV holds an action's name and its JSON.
-- A job's token changes with its state, and a write that brings an old token is refused.

local call = redis.call
local time = call('TIME')
local stamp = time[1] .. '.' .. string.format('%06d', time[2])
local now = tonumber(stamp)
local actions = {}

local function get(id, field) return call('HGET', JOB .. id, field) end

local function set(id, fields)
  for field, value in pairs(fields) do call('HSET', JOB .. id, field, value) end
end

local function is_open(id)
  local state = get(id, 'state')
  return state == 'queued' or state == 'running'
end

local function leave(id)
  local state = get(id, 'state')
  if not state then return end
  call('ZREM', OWNED .. get(id, 'owner') .. ':' .. state, id)
  call('HINCRBY', COUNTS, state, -1)
  call('ZREM', DISPATCHED, id)
  call('ZREM', LEASES, id)
  call('PUBLISH', CHANGES, id)
end

local function move(id, state, token)
  leave(id)
  set(id, {state = state, token = token})
  call('ZADD', OWNED .. get(id, 'owner') .. ':' .. state, get(id, 'serial'), id)
  call('HINCRBY', COUNTS, state, 1)
end

local function dispatch(id, ready)
  call('ZADD', DISPATCHED, now, id)
  table.insert(ready, id)
  return ready
end

local function free_followers(id)
  local ready = {}
  for _, follower in ipairs(call('SMEMBERS', FOLLOWERS .. id)) do
    if get(follower, 'state') == 'queued' then dispatch(follower, ready) end
  end
  call('DEL', FOLLOWERS .. id)
  return ready
end

local function record(id, a)
  if a.rows then call('ZADD', TRACE .. id, a.iteration, a.rows) end
  set(id, a.fields)
end

-- Returns the jobs that can start, or nil if the queue has no room for them all.
function actions.create(a)
  local fresh, ready = {}, {}
  for _, job in ipairs(a.jobs) do
    if not get(job.id, 'state') then table.insert(fresh, job) end
  end
  local queued = tonumber(call('HGET', COUNTS, 'queued') or 0)
  if #fresh > 0 and a.room and queued + #fresh > a.room then return nil end
  for _, job in ipairs(fresh) do
    job.state = nil
    set(job.id, job)
    set(job.id, {created = stamp, serial = call('HINCRBY', COUNTS, 'submitted', 1)})
    call('ZADD', OWNED .. job.owner, get(job.id, 'serial'), job.id)
    call('ZREM', TRASH, job.folder)
    move(job.id, 'queued', a.token)
    if job.after and is_open(job.after) then
      call('SADD', FOLLOWERS .. job.after, job.id)
    elseif not a.held then
      dispatch(job.id, ready)
    end
  end
  return ready
end

function actions.claim(a)
  local sent = call('ZSCORE', DISPATCHED, a.id)
  if not sent then return nil end
  call('HSET', COUNTS, 'last_claimed', sent)
  move(a.id, 'running', a.token)
  call('ZADD', LEASES, now + a.lease, a.id)
  call('HINCRBY', JOB .. a.id, 'attempts', 1)
  call('HSETNX', JOB .. a.id, 'started', stamp)
  set(a.id, {worker = a.worker})
  -- The iterations after the checkpoint are about to be run again.
  call('ZREMRANGEBYSCORE', TRACE .. a.id, '(' .. (get(a.id, 'saved_iteration') or 0), '+inf')
  return call('HGETALL', JOB .. a.id)
end

-- Renews the lease. Returns whether the job should stop, or nil if it is no longer ours.
function actions.report(a)
  if get(a.id, 'token') ~= a.token then return nil end
  call('ZADD', LEASES, now + a.lease, a.id)
  record(a.id, a)
  if a.rows then call('PUBLISH', CHANGES, a.id) end
  return get(a.id, 'cancelling') == 'true' and 1 or 0
end

function actions.finish(a)
  if get(a.id, 'token') ~= a.token then return nil end
  record(a.id, a)
  set(a.id, {finished = stamp})
  move(a.id, a.state, '')
  call('ZADD', ENDED, now, a.id)
  call('HINCRBY', COUNTS, 'ended', 1)
  call('HINCRBYFLOAT', COUNTS, 'solve_seconds', a.seconds)
  return free_followers(a.id)
end

function actions.requeue(a)
  if get(a.id, 'token') ~= a.token then return nil end
  move(a.id, 'queued', a.next_token)
  call('HINCRBYFLOAT', JOB .. a.id, 'strikes', a.strike)
  call('HINCRBY', COUNTS, 'requeued', 1)
  return dispatch(a.id, {})
end

function actions.ask_to_cancel(a)
  if is_open(a.id) then set(a.id, {cancelling = 'true'}) end
  return call('HGETALL', JOB .. a.id)
end

function actions.delete(a)
  if not get(a.id, 'state') then return {} end
  leave(a.id)
  call('ZREM', OWNED .. get(a.id, 'owner'), a.id)
  call('ZREM', ENDED, a.id)
  call('ZADD', TRASH, now, get(a.id, 'folder'))
  call('DEL', JOB .. a.id, TRACE .. a.id)
  return free_followers(a.id)
end

-- Messages are taken in order, so one is lost if none is left or a later one has been taken.
function actions.find_lost(a)
  local before = now
  if call('LLEN', RUN_QUEUE) > 0 then before = tonumber(call('HGET', COUNTS, 'last_claimed') or 0) end
  local ready = {}
  for _, id in ipairs(call('ZRANGEBYSCORE', DISPATCHED, 0, before - a.patience, 'LIMIT', 0, 1000)) do
    dispatch(id, ready)
  end
  return ready
end

return actions[ARGV[1]](cjson.decode(ARGV[2]))
