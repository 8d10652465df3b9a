-- Every change to a job's record, each one atomic. ARGV holds an action's name and its JSON.
-- A job's token changes with its state, and a write that brings an old token is refused.

local call = redis.call
local time = call('TIME')
local stamp = time[1] .. '.' .. string.format('%06d', time[2])
local now = tonumber(stamp)
local actions = {}

local function get(id, field) return call('HGET', JOB .. id, field) end

local function set(id, fields)
  local flat = {}
  for field, value in pairs(fields) do flat[#flat + 1], flat[#flat + 2] = field, value end
  if #flat > 0 then call('HSET', JOB .. id, unpack(flat)) end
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
  call('ZREM', state == 'queued' and READY or LEASES, id)
  call('PUBLISH', CHANGES, id)
end

local function move(id, state, token)
  leave(id)
  set(id, {state = state, token = token})
  call('ZADD', OWNED .. get(id, 'owner') .. ':' .. state, get(id, 'serial'), id)
  call('HINCRBY', COUNTS, state, 1)
end

local function release(id) call('ZADD', READY, get(id, 'serial'), id) end

local function free_followers(id)
  for _, follower in ipairs(call('SMEMBERS', FOLLOWERS .. id)) do
    if get(follower, 'state') == 'queued' then release(follower) end
  end
  call('DEL', FOLLOWERS .. id)
  call('PUBLISH', CHANGES, ENDING .. id)
end

-- Whether to send a message: one must be in Celery's queue for as long as any job is ready.
function actions.needs_message()
  return call('EXISTS', READY) == 1 and call('LLEN', RUN_QUEUE) == 0 and 1 or 0
end

local function record(id, a)
  if a.rows then call('ZADD', TRACE .. id, a.iteration, a.rows) end
  set(id, a.fields)
end

-- Returns nil if the queue has no room for them all. Otherwise also gives the first one's record.
function actions.create(a)
  local fresh = {}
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
      release(job.id)
    end
  end
  return {actions.needs_message(), call('HGETALL', JOB .. a.jobs[1].id)}
end

-- Takes the oldest job that is ready.
function actions.claim(a)
  local id = call('ZRANGE', READY, 0, 0)[1]
  if not id then return {0, {}} end
  move(id, 'running', a.token)
  call('ZADD', LEASES, now + a.lease, id)
  call('HINCRBY', JOB .. id, 'attempts', 1)
  call('HSETNX', JOB .. id, 'started', stamp)
  set(id, {worker = a.worker})
  -- The iterations after the checkpoint are about to be run again.
  call('ZREMRANGEBYSCORE', TRACE .. id, '(' .. (get(id, 'saved_iteration') or 0), '+inf')
  return {actions.needs_message(), call('HGETALL', JOB .. id)}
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
  free_followers(a.id)
  return actions.needs_message()
end

function actions.requeue(a)
  if get(a.id, 'token') ~= a.token then return nil end
  move(a.id, 'queued', a.next_token)
  call('HINCRBYFLOAT', JOB .. a.id, 'strikes', a.strike)
  call('HINCRBY', COUNTS, 'requeued', 1)
  release(a.id)
  return actions.needs_message()
end

function actions.ask_to_cancel(a)
  if is_open(a.id) then set(a.id, {cancelling = 'true'}) end
  return call('HGETALL', JOB .. a.id)
end

function actions.delete(a)
  if not get(a.id, 'state') then return 0 end
  leave(a.id)
  call('ZREM', OWNED .. get(a.id, 'owner'), a.id)
  call('ZREM', ENDED, a.id)
  call('ZADD', TRASH, now, get(a.id, 'folder'))
  call('DEL', JOB .. a.id, TRACE .. a.id)
  free_followers(a.id)
  return actions.needs_message()
end

return actions[ARGV[1]](cjson.decode(ARGV[2]))
