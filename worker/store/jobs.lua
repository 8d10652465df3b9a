-- Every change to a job's record. A job's token changes with its state, and a write that brings an
-- old token is refused.

-- Waits in the queue are counted in these buckets of seconds, which `service/metrics.py` has too.
local WAITS = {0.01, 0.1, 1, 10, 60, 600, 3600}
-- An ended job's trace stays in Redis if it has fewer rows than this. It is a judgement.
local SHORT_TRACE = 40
-- More seconds than this between two sweeps are taken for an outage. It is a judgement.
local OUTAGE_SECONDS = 3

local function get(id, field) return call('HGET', JOB .. id, field) end

local function set(id, fields)
  local flat = {}
  for field, value in pairs(fields) do
    table.insert(flat, field)
    table.insert(flat, value)
  end
  if #flat > 0 then call('HSET', JOB .. id, unpack(flat)) end
end

-- A Redis user may have no right to channels. Waiting requests then read the job every so often.
local function publish(news) redis.pcall('PUBLISH', CHANGES, news) end

local function is_open(id)
  local state = get(id, 'state')
  return state == 'queued' or state == 'running'
end

-- Charges for all that a job keeps. `bytes` are those of its files, if they have changed.
local function recount(id, bytes)
  set(id, {file_bytes = bytes})
  local in_redis = weigh(JOB .. id) + total_length(call('ZRANGE', TRACE .. id, 0, -1))
    + call('STRLEN', TASK_RESULT .. id)
  charge(get(id, 'owner'), get(id, 'folder'), (get(id, 'file_bytes') or 0) + in_redis)
end

function actions.recount(a)
  if get(a.id, 'state') then recount(a.id, a.bytes) end
end

-- Makes a queued job ready to be claimed. Accounts take turns: the next job is the oldest of the
-- account whose last turn is longest ago.
local function release(id)
  local owner = get(id, 'owner')
  call('ZADD', READY .. owner, get(id, 'serial'), id)
  call('ZADD', TURNS, 'NX', call('HGET', LAST_TURNS, owner) or 0, owner)
  call('HSETNX', JOB .. id, 'ready', stamp)
end

-- Undoes `release`, so that the job cannot be claimed.
local function withhold(id)
  local owner = get(id, 'owner')
  call('ZREM', READY .. owner, id)
  if call('EXISTS', READY .. owner) == 0 then call('ZREM', TURNS, owner) end
  call('ZREM', ONE_QUEUE, id)
end

-- Takes a job out of the indexes and counts of its present state.
local function leave(id)
  local state = get(id, 'state')
  if not state then return end
  call('ZREM', OWNED .. get(id, 'owner') .. ':' .. state, id)
  call('HINCRBY', COUNTS, state, -1)
  if state == 'queued' then withhold(id) end
  if state == 'running' then
    call('ZREM', LEASES, id)
    call('HDEL', RESERVED .. get(id, 'worker'), id)
  end
  publish(id)
end

local function move(id, state, token)
  leave(id)
  set(id, {state = state, token = token})
  call('ZADD', OWNED .. get(id, 'owner') .. ':' .. state, get(id, 'serial'), id)
  call('HINCRBY', COUNTS, state, 1)
end

-- Makes the jobs that waited for this one ready, and wakes the requests that wait for its end.
local function free_followers(id)
  for _, follower in ipairs(call('SMEMBERS', FOLLOWERS .. id)) do
    if get(follower, 'state') == 'queued' then release(follower) end
  end
  call('DEL', FOLLOWERS .. id)
  publish(ENDING .. id)
end

-- Keeps one message in Celery's queue for as long as any job is ready. First it moves some of the
-- jobs that format 1 left in its one queue to their accounts' queues.
function actions.wake()
  for _, id in ipairs(call('ZRANGE', ONE_QUEUE, 0, 999)) do
    call('ZREM', ONE_QUEUE, id)
    release(id)
  end
  if call('EXISTS', TURNS) == 1 and call('LLEN', RUN_QUEUE) == 0 then
    call('LPUSH', RUN_QUEUE, (string.gsub(WAKE_UP, TAG, stamp)))
  end
  return 1
end

local function record(id, a)
  if a.rows then
    call('ZREMRANGEBYSCORE', TRACE .. id, a.first, '+inf')
    call('ZADD', TRACE .. id, a.iteration, a.rows)
  end
  set(id, a.fields)
end

local function drop_unsaved_rows(id)
  call('ZREMRANGEBYSCORE', TRACE .. id, '(' .. (get(id, 'saved_iteration') or 0), '+inf')
end

local function announce_end(id, state, destinations)
  local event = {kind = 'job', id = id, state = state}
  for _, field in ipairs({'owner', 'name', 'study', 'summary', 'error'}) do
    event[field] = get(id, field) or nil
  end
  announce(destinations, event)
  if get(id, 'replies') == 'true' then
    event.call = get(id, 'call') or nil
    event.revoked = get(id, 'revoked') == 'true'
    call('HDEL', JOB .. id, 'call')
    announce({CELERY_RESULTS}, event)
  end
end

-- Stores the jobs whose ids are new. Returns the first job's record, or else which limit leaves no
-- room for them all.
function actions.create(a)
  local fresh = {}
  for _, job in ipairs(a.jobs) do
    if not get(job.id, 'state') then table.insert(fresh, job) end
  end
  local queued = tonumber(call('HGET', COUNTS, 'queued') or 0)
  if #fresh > 0 and a.room and queued + #fresh > a.room then return 'room' end
  local own = call('ZCARD', OWNED .. a.jobs[1].owner .. ':queued')
  if #fresh > 0 and a.quota and own + #fresh > a.quota then return 'quota' end
  for _, job in ipairs(fresh) do
    job.state = nil
    set(job.id, job)
    set(job.id, {created = stamp, serial = call('HINCRBY', COUNTS, 'submitted', 1)})
    call('ZADD', OWNED .. job.owner, get(job.id, 'serial'), job.id)
    call('ZREM', TRASH, job.folder)
    move(job.id, 'queued', a.token)
    recount(job.id, a.bytes)
    hold(job.owner, job.folder, a.holds)
    if job.after and is_open(job.after) then
      call('SADD', FOLLOWERS .. job.after, job.id)
    elseif not a.held then
      release(job.id)
    end
  end
  actions.wake()
  return call('HGETALL', JOB .. a.jobs[1].id)
end

local function note_wait(seconds)
  call('HINCRBYFLOAT', COUNTS, 'wait_seconds', seconds)
  call('HINCRBY', COUNTS, 'waits', 1)
  for _, limit in ipairs(WAITS) do
    if seconds <= limit then return call('HINCRBY', COUNTS, 'wait:' .. limit, 1) end
  end
end

-- The bytes that a worker's jobs leave of its memory, and how many jobs those are.
local function memory_left(a)
  local left, reserved = a.memory, call('HVALS', RESERVED .. a.worker)
  for _, bytes in ipairs(reserved) do left = left - bytes end
  return left, #reserved
end

-- The next job of the first account in turn that may run one more, if the worker has the memory
-- for it or has no other job. One that it has no memory for is passed only by those that it
-- could run beside.
local function next_job(a)
  local left, running = memory_left(a)
  for place = 0, call('ZCARD', TURNS) - 1 do
    local owner = call('ZRANGE', TURNS, place, place)[1]
    if not a.most or call('ZCARD', OWNED .. owner .. ':running') < a.most then
      local id = call('ZRANGE', READY .. owner, 0, 0)[1]
      local needed = tonumber(get(id, 'memory') or 0)
      if running == 0 or needed <= left then return id end
      left = math.min(left, a.memory - needed)
    end
  end
end

-- If jobs are ready and none may start, no message follows: the next ending or sweep sends one.
function actions.claim(a)
  if call('EXISTS', TURNS) == 0 or call('SISMEMBER', DRAINING, a.worker) == 1 then
    actions.wake()
    return {}
  end
  local id = next_job(a)
  if not id then return {} end
  local owner = get(id, 'owner')
  local turn = call('HINCRBY', COUNTS, 'turns', 1)
  call('HSET', LAST_TURNS, owner, turn)
  call('ZADD', TURNS, turn, owner)
  if not get(id, 'started') then note_wait(math.max(now - tonumber(get(id, 'ready')), 0)) end
  move(id, 'running', a.token)
  call('ZADD', LEASES, now + a.lease, id)
  call('HINCRBY', JOB .. id, 'attempts', 1)
  call('HSETNX', JOB .. id, 'started', stamp)
  set(id, {worker = a.worker})
  call('HSET', RESERVED .. a.worker, id, get(id, 'memory') or 0)
  -- The iterations after the checkpoint are about to be run again.
  drop_unsaved_rows(id)
  actions.wake()
  return call('HGETALL', JOB .. id)
end

-- Renews the lease. Returns what the job should do, or nil if it is no longer ours.
function actions.report(a)
  if get(a.id, 'token') ~= a.token then return nil end
  call('ZADD', LEASES, now + a.lease, a.id)
  record(a.id, a)
  if a.rows then publish(a.id) end
  if get(a.id, 'cancelling') == 'true' then return 'cancel' end
  if a.used > tonumber(call('HGET', RESERVED .. a.worker, a.id) or 0) then
    call('HSET', RESERVED .. a.worker, a.id, a.used)
    local left, running = memory_left(a)
    if left < 0 and running > 1 then return 'make_room' end
  end
  return 'go_on'
end

function actions.finish(a)
  if get(a.id, 'token') ~= a.token then return nil end
  record(a.id, a)
  -- A trace ends with the answer that is returned. A failed job has none, and keeps every row.
  if a.state ~= 'failed' then drop_unsaved_rows(a.id) end
  set(a.id, {finished = stamp})
  move(a.id, a.state, '')
  call('ZADD', ENDED, now, a.id)
  call('HINCRBY', COUNTS, 'ended', 1)
  call('HINCRBYFLOAT', COUNTS, 'solve_seconds', a.seconds)
  let_go(get(a.id, 'owner'), get(a.id, 'folder'), a.still_held)
  if #call('ZRANGEBYSCORE', TRACE .. a.id, SHORT_TRACE, '+inf', 'LIMIT', 0, 1) > 0 then
    call('ZADD', TO_SHELVE, now, a.id)
  end
  announce_end(a.id, a.state, a.destinations)
  recount(a.id, a.bytes)
  free_followers(a.id)
  return actions.wake()
end

function actions.requeue(a)
  if get(a.id, 'token') ~= a.token then return nil end
  move(a.id, 'queued', a.next_token)
  set(a.id, {memory = a.memory})
  call('HINCRBYFLOAT', JOB .. a.id, 'strikes', a.strike)
  call('HINCRBY', COUNTS, 'requeued', 1)
  release(a.id)
  return actions.wake()
end

function actions.ask_to_cancel(a)
  if is_open(a.id) then set(a.id, {cancelling = 'true', revoked = tostring(a.revoked)}) end
  return call('HGETALL', JOB .. a.id)
end

local function delete(a)
  if not get(a.id, 'state') then return end
  if is_open(a.id) then announce_end(a.id, 'cancelled', a.destinations) end
  discharge(get(a.id, 'owner'), get(a.id, 'folder'))
  leave(a.id)
  call('ZREM', OWNED .. get(a.id, 'owner'), a.id)
  call('ZREM', ENDED, a.id)
  call('ZADD', TRASH, now, get(a.id, 'folder'))
  call('DEL', JOB .. a.id, TRACE .. a.id)
  free_followers(a.id)
end

function actions.delete(a)
  for _, job in ipairs(a.jobs) do delete(job) end
  return actions.wake()
end

-- Drops a trace from Redis once it is on the disk. If the job was deleted meanwhile, its folder
-- goes in the trash.
function actions.shelve(a)
  call('ZREM', TO_SHELVE, a.id)
  if not get(a.id, 'state') then
    return a.folder and call('ZADD', TRASH, now, a.folder)
  end
  if a.written then
    set(a.id, {shelved = 'true'})
    call('DEL', TRACE .. a.id)
  end
  recount(a.id, a.bytes)
end

-- Whether the whole service was lately out of touch. Live workers then get time to renew leases.
function actions.after_outage(a)
  local last = tonumber(call('HGET', LAST_SWEEP, 'at') or now)
  call('HSET', LAST_SWEEP, 'at', stamp)
  if now - last > OUTAGE_SECONDS then
    call('HSET', LAST_SWEEP, 'outage', stamp)
    for _, id in ipairs(call('ZRANGEBYSCORE', LEASES, 0, now + a.lease / 2)) do
      call('ZADD', LEASES, now + a.lease / 2, id)
    end
  end
  return now - tonumber(call('HGET', LAST_SWEEP, 'outage') or 0) < 2 * a.lease and 1 or 0
end
