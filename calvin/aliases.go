package calvin

import (
	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/platform/format"
)

// These are defined in package exec.
type (
	Env              = exec.Env
	EnginePanic      = exec.EnginePanic
	Limits           = exec.Limits
	MissingProcedure = exec.MissingProcedure
	Panic            = exec.Panic
	ProcedureID      = exec.ProcedureID
	Procedures       = exec.Procedures
	Reply            = exec.Reply
	Rules            = exec.Rules
	Source           = exec.Source
	Status           = exec.Status
)

// These are defined in package exec.
const (
	Committed    = exec.Committed
	Deferred     = exec.Deferred
	Busy         = exec.Busy
	NotLeader    = exec.NotLeader
	NoSpace      = exec.NoSpace
	Mispredicted = exec.Mispredicted
)

// These are defined in package exec.
var (
	DecodeReply    = exec.DecodeReply
	DedupRoute     = exec.DedupRoute
	DefaultLimits  = exec.DefaultLimits
	ErrNeedsSource = exec.ErrNeedsSource
	NewProcedures  = exec.NewProcedures
	Recall         = exec.Recall
	Refusal        = exec.Refusal
)

// Predict is exec.Predict under the newest rules.
func Predict(r *Request, env *Env, limits *Limits, source Source, now uint64) ([]byte, error) {
	return exec.Predict(r.Tenant, r.Code, env, &Rules{Version: format.Newest, Limits: *limits}, source, now)
}
