// The `line` and `many` workloads on ns-3: bare point-to-point devices, with no IP stack.
// Usage: paths PATHS MEAN_GAP_NS PACKETS_PER_PATH. Prints how many packets were delivered.

#include <cstdint>
#include <cstdlib>
#include <iostream>
#include <vector>

#include <ns3/core-module.h>
#include <ns3/network-module.h>
#include <ns3/point-to-point-module.h>

namespace {

using namespace ns3;

constexpr int kHops = 4;
// The device adds a two-byte header, which makes 1,000 bytes on the wire.
constexpr uint32_t kPayloadBytes = 998;
constexpr uint16_t kProtocol = 0x0800;

uint64_t delivered = 0;

struct Source {
  Ptr<NetDevice> device;
  Ptr<ExponentialRandomVariable> gap;
  uint64_t remaining;

  void Send() {
    device->Send(Create<Packet>(kPayloadBytes), device->GetBroadcast(), kProtocol);
    if (--remaining > 0) {
      Simulator::Schedule(NanoSeconds(gap->GetInteger()), &Source::Send, this);
    }
  }
};

bool Relay(Ptr<NetDevice> next, Ptr<NetDevice>, Ptr<const Packet> packet, uint16_t protocol,
           const Address&) {
  return next->Send(ConstCast<Packet>(packet), next->GetBroadcast(), protocol);
}

bool Deliver(Ptr<NetDevice>, Ptr<const Packet>, uint16_t, const Address&) {
  ++delivered;
  return true;
}

// Returns the device that the path starts at.
Ptr<NetDevice> BuildPath(PointToPointHelper& link) {
  NodeContainer nodes(kHops + 1);
  Ptr<NetDevice> next;
  for (int hop = kHops - 1; hop >= 0; --hop) {
    NetDeviceContainer ends = link.Install(nodes.Get(hop), nodes.Get(hop + 1));
    Ptr<RateErrorModel> loss = CreateObject<RateErrorModel>();
    loss->SetUnit(RateErrorModel::ERROR_UNIT_PACKET);
    loss->SetRate(0.001);
    ends.Get(1)->SetAttribute("ReceiveErrorModel", PointerValue(loss));
    ends.Get(1)->SetReceiveCallback(next ? MakeBoundCallback(&Relay, next) : MakeCallback(&Deliver));
    next = ends.Get(0);
  }
  return next;
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 4) {
    std::cerr << "usage: paths PATHS MEAN_GAP_NS PACKETS_PER_PATH\n";
    return 2;
  }
  Simulator::SetScheduler(ObjectFactory("ns3::PriorityQueueScheduler"));
  PointToPointHelper link;
  link.SetDeviceAttribute("DataRate", StringValue("10Gbps"));
  link.SetChannelAttribute("Delay", StringValue("5ms"));
  link.SetQueue("ns3::DropTailQueue", "MaxSize", StringValue("1000p"));
  link.DisableFlowControl();

  std::vector<Source> sources(std::strtoull(argv[1], nullptr, 10));
  for (Source& source : sources) {
    source.device = BuildPath(link);
    source.gap = CreateObject<ExponentialRandomVariable>();
    source.gap->SetAttribute("Mean", DoubleValue(std::strtod(argv[2], nullptr)));
    source.remaining = std::strtoull(argv[3], nullptr, 10);
    Simulator::Schedule(Seconds(0), &Source::Send, &source);
  }
  Simulator::Run();
  std::cout << delivered << std::endl;
  // Tearing the nodes down is no part of the work being compared.
  std::_Exit(0);
}
