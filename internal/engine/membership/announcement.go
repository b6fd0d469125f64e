package membership

import (
	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/internal/platform/wire"
)

// announcement goes before each report, with what the first release does not
// know of. A peer that sends none is of that release. A later one may add fields
// at the end.
type announcement struct {
	// newest is the highest format version that the node knows, and active the
	// one in its cluster map.
	newest, active format.Version
	ailments
	procedures []exec.ProcedureID
	// absent passes on the procedures of the members that are down, for a peer that
	// has started since.
	absent []absentMember
}

type absentMember struct {
	node       uint16
	procedures []exec.ProcedureID
}

// ailments are what keeps a running node from leading, beside a full or failed disk.
type ailments struct {
	stalled bool
	// troubled has the groups whose replica has failed, is corrupt or is stuck.
	troubled []uint16
}

func (a *announcement) appendTo(b []byte) []byte {
	b = append(b, byte(a.newest), byte(a.active))
	b = wire.Bool(b, a.stalled)
	b = wire.Uint(b, len(a.troubled))
	for _, group := range a.troubled {
		b = wire.Uint(b, group)
	}
	b = appendProcedures(b, a.procedures)
	b = wire.Uint(b, len(a.absent))
	for _, m := range a.absent {
		b = wire.Uint(b, m.node)
		b = appendProcedures(b, m.procedures)
	}
	return b
}

func appendProcedures(b []byte, procedures []exec.ProcedureID) []byte {
	b = wire.Uint(b, len(procedures))
	for _, p := range procedures {
		b = wire.Bytes(b, []byte(p.Name))
		b = wire.Uint(b, p.Version)
	}
	return b
}

func readAnnouncement(in *wire.Reader) announcement {
	a := announcement{newest: format.Version(in.Byte()), active: format.Version(in.Byte())}
	a.stalled = in.Bool()
	for count := in.Count(); count > 0 && in.Err() == nil; count-- {
		a.troubled = append(a.troubled, in.Uint16())
	}
	a.procedures = readProcedures(in)
	for count := in.Count(); count > 0 && in.Err() == nil; count-- {
		a.absent = append(a.absent, absentMember{node: in.Uint16(), procedures: readProcedures(in)})
	}
	return a
}

func readProcedures(in *wire.Reader) (procedures []exec.ProcedureID) {
	for count := in.Count(); count > 0 && in.Err() == nil; count-- {
		procedures = append(procedures, exec.ProcedureID{Name: string(in.Bytes()), Version: in.Uint32()})
	}
	return procedures
}
