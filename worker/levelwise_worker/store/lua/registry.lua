-- The registry of disciplines, and figures about the whole store.

local REGISTRY = 'lw:disciplines'

-- Migrates one more job. Returns whether there was one.
function op.open()
  local id = call('ZRANGE', UNMIGRATED, 0, 0)[1] or call('ZRANGE', UNWEIGHED, 0, 0)[1]
  if id then migrate(id) end
  return id
end

-- Whether this user may write the keys of the queue, which nothing touches until a job is submitted.
function op.may_queue()
  return redis.acl_check_cmd('RPUSH', QUEUE, '') and redis.acl_check_cmd('HSET', 'rq:job:0', '', '')
end

-- Changes nothing, but is refused whenever a submission would be.
function op.probe()
  call('SET', 'lw:nothing', '', 'XX')
end

function op.put(name, entry, may_replace)
  if may_replace == '' then return call('HSETNX', REGISTRY, name, entry) end
  return call('HSET', REGISTRY, name, entry)
end

function op.get(name)
  return call('HGET', REGISTRY, name)
end

function op.all()
  return call('HVALS', REGISTRY)
end

function op.names()
  return call('HKEYS', REGISTRY)
end

function op.delete(name)
  call('DEL', 'lw:usage:' .. name)
  return call('HDEL', REGISTRY, name)
end

function op.usage(name)
  return call('HGETALL', 'lw:usage:' .. name)
end

function op.figures(...)
  local jobs = {}
  for place, status in ipairs({...}) do jobs[place] = call('ZCARD', 'lw:jobs:' .. status) end
  return {jobs, call('ZCOUNT', WORKERS, now_text, '+inf'), call('HGETALL', 'lw:totals')}
end
